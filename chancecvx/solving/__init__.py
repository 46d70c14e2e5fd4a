"""``solve`` and its ``Result``, and the methods, which ``methods`` lists."""
