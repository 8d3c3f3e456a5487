<!-- The 200 to a REFER without Refer-Sub, and its subscription (RFC 3515 section 2.4.4). -->
<recv response="200">
  <action>
    <ereg search_in="msg" regexp="Refer-Sub:" check_it_inverse="true" assign_to="_"/>
    <ereg search_in="hdr" header="Contact:" regexp="^ *.(sip:[-_[:alnum:]]+@127\.0\.0\.1:[0-9]+)[[:graph:]]*;isfocus" check_it="true" assign_to="_,focus"/>
    <ereg search_in="body" regexp="mcdata-calling-group-id[^/]*mcdataURI.(sip:[-_[:alnum:]]+@mcx\.example)" check_it="true" assign_to="_,group"/>
    <log message="group=[$group]"/>
    <log message="focus=[$focus]"/>
  </action>
</recv>
<recv request="NOTIFY">
  <action>
    <ereg search_in="hdr" header="To:" regexp=";tag=refer$" check_it="true" assign_to="_"/>
    <ereg search_in="hdr" header="Event:" regexp="^ *refer(;|$)" check_it="true" assign_to="_"/>
    <ereg search_in="hdr" header="Subscription-State:" regexp="^ *active; *expires=[1-9]" check_it="true" assign_to="_"/>
    <ereg search_in="hdr" header="Content-Type:" regexp="^ *message/sipfrag" check_it="true" assign_to="_"/>
    <ereg search_in="body" regexp="^SIP/2\.0 100 " check_it="true" assign_to="_"/>
  </action>
</recv>
<send><![CDATA[
  SIP/2.0 200 OK
  [last_Via:]
  [last_From:]
  [last_To:]
  [last_Call-ID:]
  [last_CSeq:]
  Content-Length: 0

]]></send>
<recv request="NOTIFY">
  <action>
    <ereg search_in="hdr" header="Event:" regexp="^ *refer(;|$)" check_it="true" assign_to="_"/>
    <ereg search_in="hdr" header="Subscription-State:" regexp="^ *terminated; *reason=noresource$" check_it="true" assign_to="_"/>
    <ereg search_in="body" regexp="^SIP/2\.0 200 " check_it="true" assign_to="_"/>
  </action>
</recv>
<send><![CDATA[
  SIP/2.0 200 OK
  [last_Via:]
  [last_From:]
  [last_To:]
  [last_Call-ID:]
  [last_CSeq:]
  Content-Length: 0

]]></send>
