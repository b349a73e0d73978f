// The rival of ns3.py: ten CUBIC downloads in one LTE cell of ns-3. Prints its goodput in bit/s, and its wall time in s.
#include <chrono>
#include <iostream>
#include <ns3/applications-module.h>
#include <ns3/internet-module.h>
#include <ns3/lte-module.h>
#include <ns3/mobility-module.h>
#include <ns3/point-to-point-module.h>
using namespace ns3;

constexpr int USERS = 10, PORT = 5000;

int main(int, char** arguments) {
  const double duration_s = std::stod(arguments[1]);
  for (auto [key, value] : {std::pair{"ns3::TcpL4Protocol::SocketType", "ns3::TcpCubic"},
                            {"ns3::TcpSocket::SegmentSize", "1400"},
                            {"ns3::BulkSendApplication::SendSize", "14000"},
                            {"ns3::LteHelper::Scheduler", "ns3::PfFfMacScheduler"},
                            {"ns3::LteEnbNetDevice::DlBandwidth", "50"},
                            {"ns3::LteEnbNetDevice::UlBandwidth", "50"},
                            {"ns3::LteEnbRrc::EpsBearerToRlcMapping", "RlcAmAlways"},
                            {"ns3::LteRlcAm::MaxTxBufferSize", "100000"}})
    Config::SetDefault(key, StringValue(value));
  auto radio = CreateObject<LteHelper>();
  auto epc = CreateObject<PointToPointEpcHelper>();
  radio->SetEpcHelper(epc);

  NodeContainer station(1), users(USERS), server(1);
  MobilityHelper in_a_row;
  in_a_row.SetPositionAllocator("ns3::GridPositionAllocator", "DeltaX", DoubleValue(500), "GridWidth", UintegerValue(USERS + 1));
  in_a_row.Install(NodeContainer(station, users));
  auto enb = radio->InstallEnbDevice(station).Get(0);
  auto ues = radio->InstallUeDevice(users);
  InternetStackHelper().Install(NodeContainer(users, server));
  auto addresses = epc->AssignUeIpv4Address(ues);
  radio->Attach(ues, enb);

  PointToPointHelper backbone;
  backbone.SetDeviceAttribute("DataRate", DataRateValue(DataRate(10'000'000'000)));
  backbone.SetChannelAttribute("Delay", TimeValue(MilliSeconds(20)));
  auto ends = Ipv4AddressHelper("9.0.0.0", "255.255.255.0").Assign(backbone.Install(server.Get(0), epc->GetPgwNode()));
  auto route = [](Ptr<Node> node, Ipv4Address gateway) {
    Ipv4StaticRoutingHelper().GetStaticRouting(node->GetObject<Ipv4>())->SetDefaultRoute(gateway, 1);
  };
  route(server.Get(0), ends.GetAddress(1));
  auto sinks = PacketSinkHelper("ns3::TcpSocketFactory", InetSocketAddress(PORT)).Install(users);
  for (int user = 0; user < USERS; user++) {
    route(users.Get(user), epc->GetUeDefaultGatewayAddress());
    auto download = BulkSendHelper("ns3::TcpSocketFactory", InetSocketAddress(addresses.GetAddress(user), PORT));
    download.Install(server).Start(MilliSeconds(100));  // once its user is attached
  }

  Simulator::Stop(Seconds(duration_s));
  const auto began = std::chrono::steady_clock::now();
  Simulator::Run();
  const double wall_s = std::chrono::duration<double>(std::chrono::steady_clock::now() - began).count();
  double bytes = 0;
  for (auto sink = sinks.Begin(); sink != sinks.End(); sink++) bytes += DynamicCast<PacketSink>(*sink)->GetTotalRx();
  std::cout << 8 * bytes / duration_s << " " << wall_s << std::endl;
}
