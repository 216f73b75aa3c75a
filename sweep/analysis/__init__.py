"""Reading a store: checks, reports, plots and exports."""
