"""The figures that the workflow draws for every study, and the parts that `heomcore.plot` shares with them.

Figures are planned before anything is computed, and drawn later in jobs of their own:

1. `catalogue` lists the figures of a study. Each is a `requests.Request`, which names the signals, delays and
   points to show. `cases` chooses those, so that a large study gets figures of a bounded size.
2. `draw` hands a request to its drawing function in `maps`, `curves`, `beats`, `summary`, `populations`,
   `geometry` or `bath`. That function reads the results through `reader`, and lays out a `page.Page`.

`scales` gives the axes of frequency and of time their units, window and scale. `contours` draws one 2D
spectrum, `labels` makes the texts, and `fit` draws the result of a fit.
"""
