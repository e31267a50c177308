"""A paper's tables.

Results are read into `columns.Column`s, which a forest plot draws too. Those, or a first table,
are set as a `layout.Layout` of plain text, which each file of `writers/` writes in one format.
"""

from jointmi.tables.paper import Table, table

__all__ = ["Table", "table"]
