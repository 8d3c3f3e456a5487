<!-- Ends the dialog that this client began, which must still be there. -->
<send><![CDATA[
  BYE [$session] SIP/2.0
  Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
  Max-Forwards: 70
  From: <sip:[user]@mcx.example>;tag=call
  To: <sip:mcdata@mcx.example>;tag=[$tag]
  Call-ID: [call_id]
  CSeq: 9 BYE
  Content-Length: 0

]]></send>
<recv response="200"/>
