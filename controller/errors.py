"""The two ways in which a command fails without being at fault itself."""

from pydantic import ValidationError

_WORDING = {
    "extra_forbidden": "unknown key",
    "missing": "is required",
    "union_tag_invalid": "kind should be one of {expected_tags}",
    "union_tag_not_found": "kind is required",
}


class InputError(ValueError):
    """Bad input, with exit status 2. The message names the file, the field and the cause."""


class FaultError(Exception):
    """A fault of the device or the host, with exit status 1."""


def explain(error: ValidationError) -> str:
    """Pydantic's findings in the user's terms, without the values, which may be secrets."""
    findings = []
    for finding in error.errors()[:8]:
        cause = finding["msg"].removeprefix("Value error, ").replace("Input should", "should")
        if wording := _WORDING.get(finding["type"]):
            cause = wording.format_map(finding.get("ctx", {}))
        field = ".".join(str(part) for part in finding["loc"])
        findings.append(f"{field}: {cause}" if field else cause)
    return "; ".join(findings)
