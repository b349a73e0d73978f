"""From settings to parts: finding models, checking their parameters, and recording what was run."""
