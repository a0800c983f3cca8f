#ifndef brainwarp_Classes_h
#define brainwarp_Classes_h

#include "itkCorrelationRatioMetric.h"
#include "itkDCTDeformationTransform.h"
#include "itkFourierDeformationTransform.h"
#include "itkLocalCorrelationMetric.h"
#include "itkNormalizedMutualInformationMetric.h"
#include "itkSquaredDifferenceMetric.h"
#include "itkWendlandRBFTransform.h"
#include "itkWuRBFTransform.h"
#include <gtest/gtest.h>
#include <itkAffineTransform.h>
#include <itkImageRegionIteratorWithIndex.h>

template <typename TImage>
class Classes : public testing::Test
{
protected:
  static constexpr unsigned int N = TImage::ImageDimension;
  using Metric = itk::ForceFieldMetric<TImage, TImage>;
  using Transform = itk::Transform<double, N, N>;
  using Point = itk::Point<double, N>;

  /** About the origin, with a region that does not start at index 0. */
  static typename TImage::Pointer Pattern(int size, double shift)
  {
    auto image = TImage::New();
    image->SetRegions({ TImage::IndexType::Filled(-size / 2), TImage::SizeType::Filled(size) });
    image->Allocate();
    for (itk::ImageRegionIteratorWithIndex<TImage> it(image, image->GetBufferedRegion()); !it.IsAtEnd(); ++it)
    {
      auto p = itk::brainwarp::ToVector3(it.GetIndex()) + shift;
      p[2] = N == 3 ? p[2] : 0;
      it.Set(static_cast<float>(std::sin(0.5 * p[0] + 0.2 * p[1]) + std::cos(0.45 * p[1] - 0.1 * p[2]) +
                                std::sin(0.4 * p[2] - 0.3 * p[0])));
    }
    return image;
  }

  static std::vector<typename Metric::Pointer> Metrics()
  {
    return { itk::SquaredDifferenceMetric<TImage, TImage>::New(), itk::CorrelationRatioMetric<TImage, TImage>::New(),
             itk::LocalCorrelationMetric<TImage, TImage>::New(),
             itk::NormalizedMutualInformationMetric<TImage, TImage>::New() };
  }

  std::vector<typename Transform::Pointer> Transforms() const
  {
    const auto wendland = itk::WendlandRBFTransform<double, N>::New();
    wendland->AddGrid(fixed, 9);
    const auto wu = itk::WuRBFTransform<double, N>::New();
    wu->AddLevel(std::vector<double>(N, 0.5), 30);
    wu->AddLevel(std::vector<double>(N, 500), 3);
    const auto cosine = itk::DCTDeformationTransform<double, N>::New();
    cosine->SetDomainFromImage(fixed);
    cosine->SetNumberOfBasisFunctions(itk::Size<N>::Filled(2));
    cosine->SetBoundaryCondition(itk::DCTDeformationTransformEnums::BoundaryCondition::Sliding);
    const auto fourier = itk::FourierDeformationTransform<double, N>::New();
    fourier->SetDomainFromImage(fixed);
    fourier->SetNumberOfHarmonics(itk::Size<N>::Filled(1));
    return { itk::AffineTransform<double, N>::New(), wendland, wu, cosine, fourier };
  }

  void Prepare(itk::ImageToImageMetricv4<TImage, TImage> & metric, Transform * transform) const
  {
    metric.SetFixedImage(fixed);
    metric.SetMovingImage(moving);
    metric.SetMovingTransform(transform);
    metric.Initialize();
  }

  static void ExpectDownhillSlope(itk::ImageToImageMetricv4<TImage, TImage> & metric)
  {
    itk::Array<double> derivative;
    metric.GetDerivative(derivative);
    const double step = 1e-3 / derivative.inf_norm();
    metric.UpdateTransformParameters(derivative, step);
    const double ahead = metric.GetValue();
    metric.UpdateTransformParameters(derivative, -2 * step);
    EXPECT_NEAR((metric.GetValue() - ahead) / (2 * step) / derivative.squared_magnitude(), 1, 0.05)
      << metric.GetNameOfClass() << " on " << metric.GetMovingTransform()->GetNameOfClass();
  }

  typename TImage::Pointer fixed = Pattern(19, 0.6);
  typename TImage::Pointer moving = Pattern(33, 0);
};

using Images = testing::Types<itk::Image<float, 2>, itk::Image<double, 3>>;

#endif
