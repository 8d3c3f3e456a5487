<!-- Answers a re-INVITE with the same MSRP session as before. -->
<send><![CDATA[
  SIP/2.0 200 OK
  [last_Via:]
  [last_From:]
  [last_To:]
  [last_Call-ID:]
  [last_CSeq:]
  Contact: <sip:[user]@[local_ip]:[local_port];transport=[transport]>
  Content-Type: application/sdp
  Content-Length: [len]

  v=0
  o=- 1 1 IN IP4 [local_ip]
  s=-
  c=IN IP4 [local_ip]
  t=0 0
  m=message 9 TCP/MSRP *
  a=sendrecv
  a=path:[msrp_path]
  a=accept-types:application/vnd.3gpp.mcdata-signalling application/vnd.3gpp.mcdata-payload
  a=setup:active
]]></send>
<recv request="ACK">
  <action>
    <log message="acknowledged=yes"/>
  </action>
</recv>
