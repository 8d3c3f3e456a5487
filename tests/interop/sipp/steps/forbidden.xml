<!-- The refusal of a REFER for somebody else's dialog (RFC 4538 section 4). -->
<recv response="403"/>
