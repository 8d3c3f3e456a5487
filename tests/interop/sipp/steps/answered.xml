<!-- The 200 to this client's INVITE or re-INVITE (TS 24.282 clause 6.3.7.1.23), and its ACK. -->
<recv response="100" optional="true"/>
<recv response="200">
  <action>
    <ereg search_in="hdr" header="Contact:" regexp="^ *.(sip:[-_[:alnum:]]+@127\.0\.0\.1:[0-9]+(;transport=tcp)?)[[:graph:]]*;isfocus" check_it="true" assign_to="_,session"/>
    <ereg search_in="hdr" header="To:" regexp=";tag=([[:graph:]]+)" check_it="true" assign_to="_,tag"/>
    {checks}
  </action>
</recv>
<send><![CDATA[
  ACK [$session] SIP/2.0
  Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
  Max-Forwards: 70
  From: <sip:[user]@mcx.example>;tag=call
  To: <sip:mcdata@mcx.example>;tag=[$tag]
  Call-ID: [call_id]
  CSeq: {cseq} ACK
  Content-Length: 0

]]></send>
