"""The estimator "ar": the ANMF on an autoregressive fit.

docs/reference/autoregressive.md gives the method.

rows                the lag products of each row, found once for all the windows that hold it
weights             how much each row counts in the fit
filters             the fit, its order, and the whitening filter L that it gives: Ĉ⁻¹ = LᴴL
spectra             T² across Doppler, of sixteen training rows at once or of one primary
levels              what the training rows' own T² says about the threshold
forecast            the power of the next row
noise_band          the power of a primary outside the clutter
null_distribution   p-values and thresholds
search              the Doppler search of one primary
decisions           the test of each tone that it finds
maps                the bins of a search that hold no peak
cells               the entry points, which run the above on each cell
estimator           the `Design`
workspace           the arrays that all these work in
"""
