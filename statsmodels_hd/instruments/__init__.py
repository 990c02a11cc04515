"""The effect of one endogenous regressor, with instruments that may be many or weak."""
