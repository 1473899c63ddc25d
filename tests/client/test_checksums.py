import random

from crc32c import crc32c

from chromastream_client.checksums import python_crc32c


def test_the_checksum_in_python_is_that_of_the_c_library():
    draw = random.Random(0)
    around_folds = [209 * word + step for word in (4, 64, 1024) for step in (-1, 0, 1, 5)]
    for size in [*range(10), *around_folds, *(draw.randrange(300_000) for _ in range(9)), (4 << 20) + 3]:
        data, earlier = draw.randbytes(size), draw.choice([0, draw.getrandbits(32)])
        assert python_crc32c(memoryview(data), earlier) == crc32c(data, earlier), size
