"""Which instructions an exported library may use.

They are always those of one level of x86-64, which fastifd_library.c can check.
A CPU's name only tunes the code.
"""

import platform
import re
import subprocess
import sys
from dataclasses import dataclass

from llvmlite import binding

LEVELS = "x86-64", "x86-64-v2", "x86-64-v3", "x86-64-v4"
_FEATURES = (  # that each level adds
    "64bit cmov cx8 fxsr mmx sse sse2",
    "sse3 ssse3 sse4.1 sse4.2 crc32 popcnt",
    "avx avx2 fma bmi bmi2",
    "f16c avx512f avx512cd avx512bw avx512dq avx512vl",
)
IS_X86 = platform.machine().lower() in ("x86_64", "amd64")

# LLVM does not list the features of a CPU that it knows by name, but its code shows them. An unknown name
# aborts the process, so this runs in another.
_PROBE = '''
import sys
from llvmlite import binding
binding.initialize_native_target()
binding.initialize_native_asmprinter()
print(binding.Target.from_default_triple().create_target_machine(sys.argv[1]).emit_assembly(binding.parse_assembly("""
define <2 x i1> @compare(<2 x i64> %a, <2 x i64> %b) { %c = icmp sgt <2 x i64> %a, %b  ret <2 x i1> %c }
define i64 @shift(i64 %a, i64 %b) { %c = shl i64 %a, %b  ret i64 %c }
define <8 x i64> @multiply(<8 x i64> %a, <8 x i64> %b) { %c = mul <8 x i64> %a, %b  ret <8 x i64> %c }
""")))
'''
_TELLING_INSTRUCTIONS = "pcmpgtq", "shlx", "vpmullq"  # of the second level, the third and the fourth


@dataclass(frozen=True)
class Target:
    name: str  # LLVM's
    level: int  # from 1

    @property
    def features(self) -> str:
        """As LLVM takes them. It would add those of the name that are not switched off."""
        if not IS_X86:
            return ""
        allowed = _features_up_to(self.level)
        return ",".join(f"{'+' if name in allowed else '-'}{name}" for name in sorted(_host_features()))

    def __str__(self) -> str:
        level = LEVELS[self.level - 1] if IS_X86 else platform.machine()
        return level if self.name in (level, "generic") else f"{level}, tuned for {self.name}"


def _host_features() -> dict[str, bool]:
    """Every feature that LLVM knows of, and whether this CPU has it."""
    return dict(binding.get_host_cpu_features())


def _features_up_to(level: int) -> set[str]:
    return set(" ".join(_FEATURES[:level]).split())


def _level_of(name: str) -> int:
    if re.fullmatch(r"[\w.-]+", name):
        done = subprocess.run([sys.executable, "-P", "-c", _PROBE, name], capture_output=True, check=False)
        if done.returncode == 0 and b"not a recognized" not in done.stderr and b"ret" in done.stdout:
            return 1 + sum(instruction.encode() in done.stdout for instruction in _TELLING_INSTRUCTIONS)
    raise ValueError(
        f"--cpu {name} is no 64-bit processor that LLVM knows; use native, {', '.join(LEVELS)}, or a name "
        "such as haswell or znver4"
    )


def target(name: str) -> Target:
    """The target of `--cpu name`."""
    if not IS_X86:
        if name not in ("native", "generic"):
            raise ValueError(f"on {platform.machine()}, --cpu must be native or generic, got {name}")
        return Target("generic", 1)
    if name == "native":
        lacking = {feature for feature, is_there in _host_features().items() if not is_there}
        level = max(level for level in range(1, len(LEVELS) + 1) if not lacking & _features_up_to(level))
        return Target(binding.get_host_cpu_name(), level)
    return Target(name, LEVELS.index(name) + 1 if name in LEVELS else _level_of(name))
