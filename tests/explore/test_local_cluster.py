import psutil

from synth.explore.local_cluster import local_cluster


def test_every_socket_listens_on_loopback_only():
    with local_cluster(1) as address:
        family = psutil.Process().children(recursive=True)
        sockets = [one for process in family for one in process.net_connections()]
    listening = [one.laddr for one in sockets if one.status == psutil.CONN_LISTEN]
    assert address in [f"tcp://{one.ip}:{one.port}" for one in listening]
    assert {one.ip for one in listening} == {"127.0.0.1"}
