// Registers two images with our transform, metric and regularizer, under ITK's registration method and L-BFGS.
// It fails unless the known warp is found.
// Frozen: it stands for the programs written against release 4648a39, so it must compile as it is.
#include <itkBendingEnergyRegularizer.h>
#include <itkCorrelationRatioMetric.h>
#include <itkImageRegionIteratorWithIndex.h>
#include <itkImageRegistrationMethodv4.h>
#include <itkLBFGSOptimizerv4.h>
#include <itkWendlandRBFTransform.h>

namespace
{
using ImageType = itk::Image<float, 2>;

/** A pattern, moved along x by `bulge` pixels in the middle and by less around it. */
ImageType::Pointer Pattern(double bulge)
{
  auto image = ImageType::New();
  image->SetRegions(ImageType::SizeType{ { 96, 96 } });
  image->Allocate();
  for (itk::ImageRegionIteratorWithIndex<ImageType> it(image, image->GetBufferedRegion()); !it.IsAtEnd(); ++it)
  {
    const auto point = image->TransformIndexToPhysicalPoint<double>(it.GetIndex());
    const double y = point[1];
    const double x = point[0] + bulge * std::exp(-std::pow(std::hypot(point[0] - 48, y - 48) / 24, 2));
    it.Set(static_cast<float>(std::sin(x / 4) + std::sin(y / 5) + std::sin((x + y) / 7)));
  }
  return image;
}
} // namespace

int main()
{
  const auto fixed = Pattern(3);
  const auto transform = itk::WendlandRBFTransform<double, 2>::New();
  transform->AddGrid(fixed, 16.0);
  const auto metric = itk::CorrelationRatioMetric<ImageType, ImageType>::New();
  metric->AddRegularizer(itk::BendingEnergyRegularizer<double, 2>::New(), 0.01);

  const auto registration = itk::ImageRegistrationMethodv4<ImageType, ImageType>::New();
  registration->SetFixedImage(fixed);
  registration->SetMovingImage(Pattern(0));
  registration->SetMetric(metric);
  registration->SetOptimizer(itk::LBFGSOptimizerv4::New());
  registration->SetInitialTransform(transform);
  registration->Update();

  const auto found = transform->TransformPoint(itk::Point<double, 2>(48.0));
  std::cout << "The centre moves to " << found << "; the truth is [51, 48].\n";
  return std::hypot(found[0] - 51, found[1] - 48) < 0.2 ? EXIT_SUCCESS : EXIT_FAILURE;
}
