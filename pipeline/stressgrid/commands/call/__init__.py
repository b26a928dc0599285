"""The margin call, at the close or intraday: variation margin and initial margin against collateral."""
