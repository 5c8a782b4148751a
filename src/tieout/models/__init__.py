"""Statistical models on plain arrays, shared by editing, imputation and mass imputation."""
