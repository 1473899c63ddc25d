"""Limits on input, set well above real use, so that no file or record can exhaust memory or time."""

MIB = 1 << 20

ID_BYTES = 16 << 10
LINE_BYTES = 4 * MIB
COLUMNS = 10_000
GIVEN_COLORS = 1 << 16  # the most for a cap; a starting or an allowed color is below it
RECORD_BYTES = 16 * MIB
JSON_DEPTH = 100
JSON_ARRAY_BYTES = 128 * MIB  # a log that is one JSON array is parsed whole
GRAPH_FILE_BYTES = 512 * MIB  # so is a file in most graph formats
UNLISTED_ROWS = 1 << 20  # that a graph file may imply, such as vertices that it only counts, beside 4 for each listed

# Compressed data may unpack to this many times its size, once it is past the size at which any ratio is harmless.
UNPACK_RATIO = 250
HARMLESS_FILE_BYTES = 32 * MIB
HARMLESS_RECORD_BYTES = MIB
UNPACKED_RECORD_BYTES = 64 * MIB
UNPACKED_BATCH_BYTES = 1024 * MIB
WRAPPERS = 3  # layers of compression and archives around a log


def size_text(size: int) -> str:
    return f"{size // MIB:,} MiB" if size >= MIB else f"{size >> 10} KiB"
