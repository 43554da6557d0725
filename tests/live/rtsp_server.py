"""An RTSP camera on loopback: ``rtsp_server.py PORT WIDTH HEIGHT [--sound] [USER PASSWORD]``.

It needs GStreamer's bindings, which the system's Python has. It prints its port when it is ready.
"""

import sys

import gi

gi.require_version("Gst", "1.0")
gi.require_version("GstRtspServer", "1.0")
from gi.repository import GLib, Gst, GstRtspServer  # noqa: E402

port, width, height, *credentials = (word for word in sys.argv[1:] if word != "--sound")
# G.711, as most cameras send it.
sound = "audiotestsrc is-live=true samplesperbuffer=160 ! audio/x-raw,rate=8000,channels=1 "
sound += "! mulawenc ! rtppcmupay name=pay1"
Gst.init(None)
if not all(map(Gst.ElementFactory.find, ("videotestsrc", "x264enc", "rtph264pay"))):
    raise ImportError("GStreamer's base, good and ugly plugins are needed")

factory = GstRtspServer.RTSPMediaFactory()
factory.set_launch(
    "( videotestsrc is-live=true pattern=ball "
    f"! video/x-raw,format=I420,width={width},height={height},framerate=30/1 "
    "! x264enc tune=zerolatency speed-preset=ultrafast key-int-max=15 threads=1 "
    f"! rtph264pay name=pay0 pt=96 config-interval=-1 {sound if '--sound' in sys.argv else ''} )"
)
server = GstRtspServer.RTSPServer(address="127.0.0.1", service=port)
if credentials:
    token = GstRtspServer.RTSPToken()
    token.set_string("media.factory.role", "viewer")
    auth = GstRtspServer.RTSPAuth()
    auth.add_basic(GstRtspServer.RTSPAuth.make_basic(*credentials), token)
    server.set_auth(auth)
    permissions = GstRtspServer.RTSPPermissions()
    permissions.add_permission_for_role("viewer", "media.factory.access", True)
    permissions.add_permission_for_role("viewer", "media.factory.construct", True)
    factory.set_permissions(permissions)
server.get_mount_points().add_factory("/stream", factory)
server.attach(None)
print(server.get_bound_port(), flush=True)
GLib.MainLoop().run()
