root: README
subtrees:
  - caption: Start
    entries:
      - file: docs/tutorial
        title: Tutorial
      - file: docs/promises
  - caption: Manual
    entries:
      - file: docs/modelling
      - file: docs/policies
      - file: docs/coefficients
      - file: docs/data
      - file: docs/ambiguity
      - file: docs/formulations
      - file: docs/examples
  - caption: Background
    entries:
      - file: notebooks/README
        entries:
          - glob: notebooks/0*
      - file: docs/mathematics
      - file: docs/guarantees
      - file: docs/calibration
      - file: docs/performance
  - caption: Look-up
    entries:
      - file: docs/api
      - file: docs/reference
      - file: docs/contributing
