"""Read Parquet without lending Arrow's threads anything that Python owns.

Such a thread may let go of a file object or of bytes after the read has returned. If Python is
ending by then, the process aborts or hangs.
"""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pyarrow import Table


def parquet_table(content: bytes) -> "Table":
    import pyarrow as pa
    import pyarrow.parquet as pq

    copy = pa.BufferOutputStream()
    copy.write(content)
    return pq.ParquetFile(pa.BufferReader(copy.getvalue())).read(use_pandas_metadata=True)
