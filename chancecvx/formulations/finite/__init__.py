"""The paper's formulations for laws with atoms, where they are integer programs."""
