import pytest

from pvrbf.runtime.memory import room_in_control_groups

VERSIONS = {
    2: ("0::{}", "cgroup2 cgroup2 rw", "memory.max", "memory.current", "", "max"),
    1: (
        "5:cpu:/other\n4:memory:{}",
        "cgroup cgroup rw,memory",
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        "total_",
        2**63 - 4096,
    ),
}


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize(
    ("own", "mounted", "folder"),
    [("/job/step", "/", "job/step"), ("/docker/abc/job/step", "/docker/abc", "job/step"), ("/", "/", "")],
)
def test_the_room_is_the_least_that_any_group_above_the_process_has_left(
    tmp_path, version, own, mounted, folder
):
    line, kind, limit, usage, prefix, unlimited = VERSIONS[version]
    (tmp_path / "cgroup").write_text(line.format(own))
    (tmp_path / "mountinfo").write_text(f"36 32 0:33 {mounted} {tmp_path}/fs rw shared:4 - {kind}\n")
    for name, most, used in (
        ("", 9000, 1000),
        ("job", 4000, 900),
        ("job/step", unlimited, 500),
        ("idle", 10, 0),
    ):
        (group := tmp_path / "fs" / name).mkdir()
        (group / limit).write_text(f"{most}\n")
        (group / usage).write_text(f"{used}\n")
        (group / "memory.stat").write_text(f"anon 7\n{prefix}active_file 100\n{prefix}inactive_file 200\n")
    assert min(room_in_control_groups(tmp_path)) == (4000 - 900 + 300 if folder else 9000 - 1000 + 300)


def test_a_system_without_control_groups_has_no_such_limit(tmp_path):
    assert list(room_in_control_groups(tmp_path)) == []
