"""An entry that names a function, in Python or in another language, with its parameters."""

import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from simstudy.errors import InputError
from simstudy.study.config.settings import Settings
from simstudy.study.config.values import unknown_key
from simstudy.study.usercode.fingerprints import Fingerprint, fingerprint, short_hash
from simstudy.study.usercode.languages import ForeignFunction
from simstudy.study.usercode.loading import imported_function
from simstudy.study.usercode.r import RFunction

# By the key that names the file, as in {r: methods.R, function: fit}.
LANGUAGES: dict[str, type[ForeignFunction]] = {"r": RFunction}
FUNCTION_KEYS = ("function", *LANGUAGES, "depends_on")


@dataclass(frozen=True)
class Function:
    """A user's function, and what is known of it without calling it."""

    call: Callable[..., Any]
    arguments: tuple[str, ...]  # in order; "" for one that cannot be given by name
    takes_any_name: bool
    signature: inspect.Signature | None  # None in another language, and for some compiled functions
    fingerprint: Fingerprint
    about: str  # the first line of its docstring
    takes_every_factor: bool = False  # without an argument for each, as SimDesign's functions do

    @classmethod
    def of(cls, entry: Mapping[str, object], settings: Settings) -> "Function":
        if "function" not in entry:
            raise InputError("it needs `function`: a dotted name such as mine.fit, or with `r`, a name in that file.")
        for key, language in LANGUAGES.items():
            if key in entry:
                path = settings.locate(key, str(entry[key]))
                return cls._foreign(language.from_file(path, str(entry["function"])))
        return cls.in_python(entry["function"])

    @classmethod
    def in_python(cls, target: object) -> "Function":
        call = imported_function(target)
        docstring = inspect.getdoc(call) if inspect.isfunction(call) else None
        about = (docstring or "").partition("\n")[0]
        try:
            signature = inspect.signature(call)
        except (TypeError, ValueError):
            return cls(call, (), True, None, fingerprint(call), about)
        parameters = signature.parameters.values()
        named = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
        arguments = tuple(parameter.name if parameter.kind in named else "" for parameter in parameters)
        takes_any_name = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters)
        return cls(call, arguments, takes_any_name, signature, fingerprint(call), about)

    @classmethod
    def _foreign(cls, call: ForeignFunction) -> "Function":
        found = call.describe()
        code = short_hash([found.code])
        return cls(
            call,
            found.arguments,
            found.takes_any_name,
            None,
            Fingerprint(code, found.libraries),
            "",
            found.takes_every_factor,
        )

    @property
    def is_foreign(self) -> bool:
        return isinstance(self.call, ForeignFunction)

    def named(self, offered: Collection[str], after: int) -> list[str]:
        """The offered names that the function has an argument for, after its first few.

        An argument that `functools.partial` has bound is not among them. Nor is an `rng` whose default shows that it
        is not a random generator, such as the range (25, 75) of `scipy.stats.iqr`.
        """
        if self.takes_every_factor:
            return list(offered)
        names = [name for name in offered if name in self.arguments[after:] and name not in self.bound]
        return [name for name in names if not (name == "rng" and isinstance(self.default(name), tuple | list | str))]

    def offered(self, offered: Collection[str], after: int) -> list[str]:
        """The same, but with all unbound names if the function takes any name."""
        if self.takes_any_name:
            return [name for name in offered if name not in self.bound]
        return self.named(offered, after)

    def default(self, name: str) -> object:
        """An argument's default value, or `inspect.Parameter.empty`."""
        parameter = self.signature.parameters.get(name) if self.signature else None
        return parameter.default if parameter else inspect.Parameter.empty

    @property
    def bound(self) -> Collection[str]:
        """The arguments that `functools.partial` has bound by name."""
        return self.call.keywords if isinstance(self.call, partial) else ()

    def check_call(self, positional: Collection[str], named: Collection[str], prefix: str) -> None:
        """Refuse a call that could only fail."""
        known = [name for name in self.arguments[len(positional) :] if name]
        for name in named:
            if not (name in known or self.takes_any_name):
                hint = f" {unknown_key(name, known, prefix)}" if known else ""
                raise InputError(f"the function takes no argument {name!r}.{hint}")
        if self.signature:
            try:
                self.signature.bind(*positional, **dict.fromkeys(named))
            except TypeError as error:
                call = ", ".join([*positional, *(f"{name}=…" for name in named)])
                raise InputError(f"it is called as f({call}), but: {error}. Change its arguments.") from None
