"""Array routines that the estimators are built on, and the tools that compile them. They know no estimator."""
