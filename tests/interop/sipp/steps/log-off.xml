<send><![CDATA[
  REGISTER sip:mcx.example SIP/2.0
  Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
  Max-Forwards: 70
  From: <sip:[user]@mcx.example>;tag=register
  To: <sip:[user]@mcx.example>
  Call-ID: register///[call_id]
  CSeq: 2 REGISTER
  Contact: <sip:[user]@[local_ip]:[local_port];transport=[transport]>
  Expires: 0
  Content-Length: 0

]]></send>
<recv response="200"/>
