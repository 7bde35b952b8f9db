"""The whole analysis of Shirvalkar et al. 2023, for one patient."""
