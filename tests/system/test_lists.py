"""The lists of volumes, disks and groups, a page at a time."""
from harness.machine import MIB


def names(items):
    return [item.get("name", item["id"]) for item in items]


def test_pages_add_up_to_the_list_and_name_nothing_of_another_service(make_cluster):
    cluster = make_cluster("--disks", 4, "--disk-size", "1G", "--code", "2+1")
    for name, service, size in ("a..b", "own", 8), ("v2", "other", 900), ("v10", "own", 8), ("w", "other", 8):
        cluster.create(name, size * MIB, "--service", service)
    master = cluster.active_master()

    for kind in "volume", "disk", "group":
        whole = names(cluster.json(kind, "list"))
        assert len(whole) >= 2 and names(cluster.api("GET", f"/v1/{kind}s")[f"{kind}s"]) == whole
        for at, after in enumerate([None, *whole[:-1]]):
            page = cluster.api("GET", f"/v1/{kind}s?limit=1" + (f"&after={after}" if after else ""))
            assert names(page[f"{kind}s"]) == [whole[at]]
            assert page.get("next") == (whole[at] if at + 1 < len(whole) else None)
        assert names(cluster.json(kind, "list", "--after", whole[0])) == whole[1:]
        assert f"go on with --after {whole[0]}" in cluster.run(kind, "list", "--limit", 1).stderr
    assert names(cluster.json("volume", "list", "--after", "v3", "--limit", 1)) == ["v10"]

    token = cluster.new_token("own", "--service", "own")
    first = cluster.http(master, "GET", "/v1/volumes?limit=1", token=token)[1]
    last = cluster.http(master, "GET", "/v1/volumes?limit=1&after=a..b", token=token)[1]
    assert (names(first["volumes"]), first["next"]) == (["a..b"], "a..b")
    assert names(last["volumes"]) == ["v10"] and "next" not in last

    for query in "limit=0", "limit=1001", "limit=-1", "limit=", "limit=1x", "after=%2Fetc", "after=" + "a" * 64:
        status, reply = cluster.http(master, "GET", f"/v1/disks?{query}")
        assert (status, reply["error"]["code"]) == (400, "invalid"), query
    assert "whole id" in cluster.refused("group", "list", "--after", "d1")
    cluster.refused("disk", "list", "--limit", 0, status=2)
