import re
from dataclasses import fields
from pathlib import Path

import wasn

PAGE = (Path(__file__).parents[2] / "docs" / "python.md").read_text("utf-8")


def test_every_public_name_and_every_field_of_a_message_is_documented():
    messages = wasn.Frame, wasn.Audio, wasn.Block, wasn.Drift, wasn.NodeStatus, wasn.Event
    names = {*wasn.__all__, *wasn.Channel._fields, *(field.name for message in messages for field in fields(message))}
    assert names - set(re.findall(r"`(\w+)", PAGE)) == set()
