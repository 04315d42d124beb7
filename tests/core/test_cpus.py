import pytest

from tl1cli.core.cpus import cpu_quota

V1 = {"cpu.cfs_quota_us": "250000\n", "cpu.cfs_period_us": "100000\n"}


def below(folder, files):
    return {f"{folder}/{name}": text for name, text in files.items()}


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 2),
        ("0::/", {"cpu.max": "max 100000"}, None),
        ("0::/a/b", {"a/cpu.max": "100000 100000", "a/b/cpu.max": "400000 100000"}, 1),
        ("4:cpu,cpuacct:/docker/1f", below("cpu", V1), 3),
        ("5:memory:/x\n4:cpu,cpuacct:/job", below("cpu,cpuacct/job", V1), 3),
        ("4:cpu:/", below("cpu", V1 | {"cpu.cfs_quota_us": "-1"}), None),
    ],
)
def test_the_tightest_quota_counts(tmp_path, membership, files, cores):
    for name, text in {"proc/self/cgroup": membership, **below("sys/fs/cgroup", files)}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert cpu_quota(tmp_path) == cores
