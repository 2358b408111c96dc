"""The steps of a Kalman filter on roots of covariances, with their calls to BLAS and LAPACK."""
