"""Zip files that are equal if their contents are."""

import io
import zipfile
from collections.abc import Mapping


def zipped(members: Mapping[str, str | bytes]) -> bytes:
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as file:
        for name, content in members.items():
            member = zipfile.ZipInfo(name)  # undated
            member.external_attr = 0o100644 << 16
            file.writestr(member, content, zipfile.ZIP_DEFLATED)
    return archive.getvalue()
