"""Diaries, feature tables and subject tables, as people save them."""

from trainer.tables.files import read_table
from trainer.tables.table import Table

__all__ = ["Table", "read_table"]
