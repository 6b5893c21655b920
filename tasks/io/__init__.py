"""Input: tables, the study that gives their columns roles, shipped data and the stages' store."""
