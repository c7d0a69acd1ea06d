"""Does a recording lack anything after a node's link was cut? Real processes on loopback, in real time."""

import argparse
import tempfile

from tests.client.outage import record_across_outage
from tests.harness import Network

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--outage", type=int, default=20, choices=range(1, 56), metavar="SECONDS")
    with tempfile.TemporaryDirectory() as folder, Network(folder) as network:
        print(record_across_outage(network, parser.parse_args().outage, after_s=8))
