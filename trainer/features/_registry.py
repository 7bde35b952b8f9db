"""Every family of features that `--preset` names. A new one is a module with a `FeatureFamily`, and one line here."""

FEATURE_FAMILIES = {
    "deployed": "trainer.chronic._features.band_power:BandPowerFamily",
    "study": "trainer.chronic._features.multitaper:MultitaperFamily",
}
