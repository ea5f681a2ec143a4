"""From stored runs to statistics, tables and plots. Nothing here runs a job."""
