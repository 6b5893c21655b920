"""What a run stands on: its home, its servers, and how its tasks are run."""
