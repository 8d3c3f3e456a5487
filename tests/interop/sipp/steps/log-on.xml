<!-- SIPp ignores what precedes /// in a Call-ID, so one scenario can have several. -->
<send><![CDATA[
  REGISTER sip:mcx.example SIP/2.0
  Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
  Max-Forwards: 70
  From: <sip:[user]@mcx.example>;tag=register
  To: <sip:[user]@mcx.example>
  Call-ID: register///[call_id]
  CSeq: 1 REGISTER
  Contact: <sip:[user]@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcdata.sds;+g.3gpp.mcdata.ipconn
  Expires: 600
  Content-Type: application/vnd.3gpp.mcdata-info+xml
  Content-Length: [len]

  <mcdatainfo xmlns="urn:3gpp:ns:mcdataInfo:1.0"><mcdata-Params>
  <mcdata-access-token type="Normal"><mcdataString>[token]</mcdataString></mcdata-access-token>
  <mcdata-client-id type="Normal"><mcdataString>[client_id]</mcdataString></mcdata-client-id>
  </mcdata-Params></mcdatainfo>
]]></send>
<recv response="200"/>
