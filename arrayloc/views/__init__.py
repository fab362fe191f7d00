"""Results for people and their tools: tables, plots, JSON, CSV and SigMF annotations."""
