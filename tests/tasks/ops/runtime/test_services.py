import socket

import pytest

from bpcore import InputError
from tasks.ops.runtime.services import LOOPBACK, claimed_port, free_port


def test_a_port_is_kept_for_a_server_that_has_yet_to_start():
    usual = free_port()
    with claimed_port(usual=usual) as first, claimed_port(usual=usual) as second:
        assert first == usual != second
        with pytest.raises(InputError, match=f"Cannot listen on port {usual}"):
            free_port(usual)
        socket.create_server((LOOPBACK, first)).close()
    assert free_port(usual=usual) == usual
