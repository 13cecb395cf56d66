"""The report's explorer. `data` packs the summary, and `explorer.js` draws it with Plotly in the reader's browser."""
