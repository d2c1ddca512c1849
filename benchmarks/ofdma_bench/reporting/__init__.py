"""Results for people: the terminal, spreadsheets, LaTeX, plots and the HTML report."""
