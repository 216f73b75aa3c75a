"""From a store's summaries to the tables that reports and plots show."""
