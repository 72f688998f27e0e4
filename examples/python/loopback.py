#!/usr/bin/python3
"""Publishes 60 frames as LOCMAF on loopback, and plays them in a second pipeline.

Needs python3-gi and gir1.2-gstreamer-1.0, and the plugin on GST_PLUGIN_PATH.
"""

import sys

import gi

gi.require_version("Gst", "1.0")
from gi.repository import Gst


def await_message(pipeline: Gst.Pipeline, kind: Gst.MessageType) -> Gst.Message:
    """Returns the pipeline's next message of a kind, or exits with its error."""
    message = pipeline.get_bus().timed_pop_filtered(Gst.CLOCK_TIME_NONE, kind | Gst.MessageType.ERROR)
    if message.type == Gst.MessageType.ERROR:
        sys.exit(message.parse_error()[0].message)
    return message


def await_listener(publisher: Gst.Pipeline) -> Gst.Structure:
    """Returns the port that moqsink has picked, and the hash of the certificate that it has made."""
    while True:
        structure = await_message(publisher, Gst.MessageType.ELEMENT).get_structure()
        if structure.has_name("moq-listening"):
            return structure


def main() -> None:
    Gst.init(None)
    publisher = Gst.parse_launch(
        "videotestsrc num-buffers=60 ! x264enc tune=zerolatency ! locmafpay ! "
        "moqsink mode=listener uri=moqt://127.0.0.1:0 wait-for-subscriber=true"
    )
    publisher.set_state(Gst.State.PLAYING)
    listener = await_listener(publisher)

    player = Gst.parse_launch(
        f"moqsrc uri=moqt://127.0.0.1:{listener.get_value('port')} cert-hash={listener.get_value('cert-hash')} ! "
        "locmafdepay ! avdec_h264 ! fakesink name=screen signal-handoffs=true"
    )
    times: list[int] = []
    player.get_by_name("screen").connect("handoff", lambda _sink, frame, _pad: times.append(frame.pts))
    player.set_state(Gst.State.PLAYING)

    for pipeline in (player, publisher):
        await_message(pipeline, Gst.MessageType.EOS)
        pipeline.set_state(Gst.State.NULL)
    print(f"decoded {len(times)} frames")


if __name__ == "__main__":
    main()
