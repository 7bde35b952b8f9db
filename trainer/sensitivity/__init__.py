"""Pain sensitivity across a cohort, from resting EEG (Furman et al. 2018, 2020; Hsiao et al. 2021)."""
