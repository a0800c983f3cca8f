#ifndef itkNormalizedMutualInformationMetric_h
#define itkNormalizedMutualInformationMetric_h

#include "brainwarp/core/SettingMacro.h"
#include "itkForceFieldMetric.h"

namespace itk
{
/** \class NormalizedMutualInformationMetric
 * \brief -(H(fixed) + H(moving)) / H(fixed, moving), from -1 for unrelated images down towards -2.
 *
 * The bins are even between each image's 0.1 and 99.9 percentiles. A cubic B-spline spreads each moving value
 * over four of them, which makes the value smooth.
 *
 * Call Initialize again after changing an image, a mask, the virtual domain, the samples, the fixed transform or a
 * setting. One object serves one thread at a time. ForceFieldMetric describes what these metrics share.
 *
 * \ingroup BrainWarp
 */
template <typename TFixedImage, typename TMovingImage>
class ITK_TEMPLATE_EXPORT NormalizedMutualInformationMetric : public ForceFieldMetric<TFixedImage, TMovingImage>
{
public:
  ITK_DISALLOW_COPY_AND_MOVE(NormalizedMutualInformationMetric);

  using Self = NormalizedMutualInformationMetric;
  using Superclass = ForceFieldMetric<TFixedImage, TMovingImage>;
  using Pointer = SmartPointer<Self>;
  using ConstPointer = SmartPointer<const Self>;

  itkNewMacro(Self);
  itkTypeMacro(NormalizedMutualInformationMetric, ForceFieldMetric);

  /** Bins of each image; 32 by default. */
  brainwarpSettingMacro(NumberOfHistogramBins, unsigned int, 5, 512);

protected:
  NormalizedMutualInformationMetric() = default;
  ~NormalizedMutualInformationMetric() override = default;

  std::unique_ptr<brainwarp::Similarity> MakeSimilarity() const override
  {
    return brainwarp::MakeNormalizedMutualInformation(static_cast<int>(m_NumberOfHistogramBins));
  }

  void PrintSelf(std::ostream & os, Indent indent) const override
  {
    Superclass::PrintSelf(os, indent);
    os << indent << "NumberOfHistogramBins: " << m_NumberOfHistogramBins << '\n';
  }

private:
  unsigned int m_NumberOfHistogramBins{ 32 };
};
} // namespace itk

#endif
