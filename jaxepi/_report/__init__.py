"""The output of a study: tables, figures, results and the report, and the folder that they go to."""
