"""The `neural` preset: a network of position and direction over learned features, with no signed distance."""
