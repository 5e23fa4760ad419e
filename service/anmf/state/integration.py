"""The sums of integration as a store holds them: one record, which each frame replaces.

It has the fields of `Integration` by their names, so renaming one needs a migration.
"""

import msgspec

from anmf.chain.lasting import Integration
from anmf.state.packed_arrays import packed_array, unpacked_array


def encoded(integration: Integration) -> bytes:
    return msgspec.msgpack.encode(integration, enc_hook=packed_array)


def decoded(data: bytes) -> Integration:
    """Raises ValueError if it is no such record."""
    return msgspec.msgpack.decode(data, type=Integration, dec_hook=lambda _, a: unpacked_array(a))
