from xml.etree import ElementTree

import pytest

from arrayloc.monitor.board import Board, Station
from arrayloc.monitor.doa_xml import doa_xml
from arrayloc.monitor.receivers import DemoReceiver, Unrecorded
from arrayloc.views.records import Provenance


@pytest.mark.parametrize(
    ("carrier", "chosen", "sent"),
    [
        (914_999_999.996, None, "915.0"),
        (446_006_248, None, "446.00625"),
        (915e6, 915_200_001, "915.200001"),
    ],
)
def test_stations_tuned_alike_send_equal_frequencies(carrier, chosen, sent):
    receiver = DemoReceiver()
    receiver.center_frequency = carrier
    station = Station(frequency=chosen)
    board = Board(Unrecorded(receiver), 0.1, origin=Provenance("x", {}), station=station)
    assert ElementTree.fromstring(doa_xml(board)).findtext("FREQUENCY") == sent
