"""Pictures of a run: Matplotlib figures, PyVista scenes, movies and an HTML player.

`api` has the public functions. Most of them work in three stages:

1. `moments` chooses the times to show, and collects the curves that exist at each.
2. `view` finds one viewpoint and one colour scale that suit all of those times.
3. A renderer draws them: `flat` with Matplotlib, `scenes` with PyVista, or `page` as HTML.
"""
