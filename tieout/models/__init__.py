"""Statistical building blocks shared by editing and imputation."""
