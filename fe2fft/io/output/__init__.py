"""What a run or a cell leaves behind: summary, tables, ParaView files, pictures and the report."""
