"""The two kinds of thing that `qospf doctor` reports."""

from qospf.control.rows import FindingRow


def problem(subject: str, text: str, advice: str) -> FindingRow:
    return {"level": "problem", "subject": subject, "text": text, "advice": advice}


def note(subject: str, text: str, advice: str) -> FindingRow:
    return {"level": "note", "subject": subject, "text": text, "advice": advice}
